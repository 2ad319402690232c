# This makes the repository one that Home Assistant's add-on store can add. config.yaml is the add-on.
name: Fusion
maintainer: The Fusion contributors
