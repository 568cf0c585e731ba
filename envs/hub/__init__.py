"""ChargingHub-v0: a plug-in charging hub with solar panels and storage."""
