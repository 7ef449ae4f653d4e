"""The live map in the browser. Its server follows a run as any other MQTT client could."""
