"""Log the single-file DQN's loss, gap and cumulative regret to TensorBoard."""

from common import options
from single_file_dqn import score
from torch.utils.tensorboard import SummaryWriter

import swapgym

args = options(__doc__, 200_000)
task = swapgym.Task("everyday", budget=args.steps, regret=True)
with SummaryWriter("runs/dqn") as writer:
    score(task, args, log=writer.add_scalar)
    for point in task.curve:
        writer.add_scalar("swapgym/regret", point.regret, point.steps)
        writer.add_scalar("swapgym/gap_by_processor_seconds", point.gap, round(point.seconds))
print("see it with: tensorboard --logdir runs")
