# cfjax -m hydra/launcher=slurm hydra.launcher.partition=NAME out=DIR ...   Needs the slurm extra.
# On a partition without GPUs, add hydra.launcher.gpus_per_node=0.
defaults: [submitit_slurm, _self_]

gpus_per_node: 1
cpus_per_task: 4
mem_gb: 16
timeout_min: 240
# A job that is pre-empted or runs out of time is requeued, and resumes from its checkpoints.
max_num_timeout: 20
additional_parameters: { requeue: true }
