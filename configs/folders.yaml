# Hydra's output folder is `out`, and Hydra writes nothing into it that a refused run could lose.
out: null
overwrite: false

hydra:
  output_subdir: null
  # Libraries such as fontTools log every step at the level INFO.
  job_logging: { root: { level: WARNING } }
  run:
    dir: ${out_or:${out},outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}}
  sweep:
    dir: ${out_or:${out},multirun/${now:%Y-%m-%d}/${now:%H-%M-%S}}
    subdir: ${folder_name:${hydra.job.override_dirname}}
  job:
    chdir: false
