SwapStation-v0:
  policy: MlpPolicy
  n_timesteps: 150000
  n_envs: 32
  normalize: true
  env_wrapper:
    - swapgym.wrappers.expected_reward
    - swapgym.wrappers.shape_reward
  learning_rate: lin_3e-3
  n_steps: 32
  batch_size: 256
  n_epochs: 4
  gamma: 0.98
  gae_lambda: 0.88
  clip_range: 0.3
  ent_coef: 0.01
  max_grad_norm: 5
