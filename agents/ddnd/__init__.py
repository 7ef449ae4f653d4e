"""Distributed power, heat and gas markets, cleared by asyncio agents over MQTT."""
