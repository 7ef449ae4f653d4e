"""A stand-in for the battery of `campus`. It follows its plan, and reports its charge. It needs only paho-mqtt.

Start it beside `SCENARIO=campus docker compose up`, or give it a broker's port: python battery.py 1883
"""

import json
import sys

from paho.mqtt.client import CallbackAPIVersion, Client

RUN, AGENT = "ddnd/campus", "labs/battery"
EFFICIENCY = 0.92  # A little worse than the scenario says, so the agents have to plan again.
charge, period, plan = 300.0, None, None


def on_message(client, _, message):
    global charge, period, plan
    data = json.loads(message.payload)
    if message.topic.endswith(AGENT):
        plan = data
    elif data["ended"]:
        if period is not None:  # Otherwise this is what an earlier run has left on the broker.
            client.disconnect()
    elif plan and plan["session"] == data["session"] and data["period"] != period:
        if period is not None and period >= plan["period"]:
            power = plan["injections"]["power"][period - plan["period"]]  # Above 0, it discharges.
            charge -= data["period_hours"] * (power / EFFICIENCY if power > 0 else power * EFFICIENCY)
            charge = min(max(charge, 100.0), 1000.0)  # A real one stops at its limits, too.
            print(f"period {period}: {power:6.1f} kW, and now {charge:6.1f} kWh", flush=True)
            client.publish(f"{RUN}/control", json.dumps({"do": "set", "agent": AGENT, "values": {"soc": charge}}))
        period = data["period"]


client = Client(CallbackAPIVersion.VERSION2)
client.on_connect = lambda *_: client.subscribe([(f"{RUN}/plan/{AGENT}", 0), (f"{RUN}/status", 0)])
client.on_message = on_message
client.connect("127.0.0.1", int(sys.argv[1]) if len(sys.argv) > 1 else 1883)
client.loop_forever()
