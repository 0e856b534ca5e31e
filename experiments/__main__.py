"""`python -m nbiot_gym.experiments` is the `nbiot-gym` command."""

from nbiot_gym.experiments.cli import main

if __name__ == "__main__":
    main()
