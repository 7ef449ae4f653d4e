"""What does each power line save? Trip one at a time in a live run, and let the market settle."""

import asyncio

import ddnd


async def main():
    scenario = ddnd.load("five-bodies")
    async with ddnd.start(scenario, algorithm="nodal", pace=1000) as session:
        intact = await session.settled()
        for name, line in scenario.lines.items():
            if line.carrier == "power":
                await session.send({"do": "trip", "line": name})
                result = await session.settled()
                highest = result.prices("power").max()
                print(f"without {name}: cost {result.cost - intact.cost:+.2f}, highest price {highest:.3f}")
                await session.send({"do": "restore", "line": name})


if __name__ == "__main__":
    asyncio.run(main())
