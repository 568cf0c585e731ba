import numpy as np

from swapgym.course.problems import Episode, Simulator


def softmax(logits: np.ndarray) -> np.ndarray:
    """The actions' probabilities, from one state's logits."""
    probs = np.zeros(len(logits))
    # Your code goes here.
    return probs


def grad_log_prob(logits: np.ndarray, action: int) -> np.ndarray:
    """The gradient of log softmax(logits)[action] with respect to the logits."""
    gradient = np.zeros(len(logits))
    # Your code goes here.
    return gradient


def policy_gradient(theta: np.ndarray, episodes: list[Episode], baseline: np.ndarray) -> np.ndarray:
    """REINFORCE's estimate of the gradient. `theta` is (states, actions), and `baseline` is (states,)."""
    gradient = np.zeros(theta.shape)
    # Your code goes here.
    return gradient


def fit_baseline(episodes: list[Episode], n_states: int) -> np.ndarray:
    """A baseline for each state."""
    baseline = np.zeros(n_states)
    # Your code goes here.
    return baseline


def reinforce(env: Simulator, rng: np.random.Generator) -> np.ndarray:
    """Learn until env.steps_left is 0, and return the logits."""
    theta = np.zeros((env.n_states, env.n_actions))
    # Your code goes here.
    return theta
