"""From a config to a plan, in which every choice is made. No CI vector exists yet, and the config goes no further."""
