"""BenchMARL's MAPPO on the compiled games. Needs the `benchmarl` extra."""

from benchmarl.algorithms import MappoConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models.mlp import MlpConfig

from honeyjar_env.agents.benchmarl import HoneyJarTask

task = HoneyJarTask(window=30, n_agents=3, shaping="queue", egocentric=True, r_high=1.0)

config = ExperimentConfig.get_from_yaml()
config.loggers = ["csv"]  # its default is W&B
config.render = False
config.evaluation = False
config.save_folder = "."
config.lr = 1e-3
config.max_n_frames = 24_000
config.on_policy_n_envs_per_worker = 32
config.on_policy_collected_frames_per_batch = 3200
config.on_policy_n_minibatch_iters = 5

experiment = Experiment(task, MappoConfig.get_from_yaml(), MlpConfig.get_from_yaml(), 0, config)
experiment.run()
curve = next(experiment.folder_name.rglob("*fairness*recent_calt.csv"))
print(f"recent calt {float(curve.read_text().split(',')[-1]):.2f}, logged in {curve}")
