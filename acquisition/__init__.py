"""The asyncio controller on the platform computer, and its devices."""
