- id: crewbit
  name: crewbit
  description: Keeps the bot out of dependency files, and crewbit's state files out of commits.
  entry: crewbit hook pre-commit
  language: system
  # It reads the index itself, since deleted files are never passed to a hook.
  pass_filenames: false
  always_run: true
  stages: [pre-commit]
