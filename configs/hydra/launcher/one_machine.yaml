# cfjax -m hydra/launcher=one_machine ...   Needs the joblib extra.
defaults: [joblib, _self_]

# Each job already uses every core or GPU; a second one fills the time spent compiling.
n_jobs: 2
