"""The live map in the browser. Its server follows a run as any other MQTT client could.

`run_follower.py` feeds the run's topics into `run_state.py`, and `server.py` serves that state to the page, which
starts at `static/app.js`. `snapshot.py` prepares the present moment, and `timeline/` the periods.
"""
