"""`kuragrid devices`"""

import click


@click.command()
def devices() -> None:
    """Say which devices will be used, and how."""
    import jax

    from ..engine.devices import capacity

    room = capacity()
    click.echo(f"JAX {jax.__version__}")
    for device in room.devices:
        memory = (device.memory_stats() or {}).get("bytes_limit")
        click.echo(f"  {device}: {device.device_kind}" + (f", {memory / 1e9:.1f} GB" if memory else ""))
    if len(room.devices) > 1:
        click.echo(f"Batches are sharded over {len(room.devices)} devices.")
    elif room.on_cpu:
        click.echo(f"Batches run on {room.workers} CPU threads. For an NVIDIA GPU, install the extra cuda13 or cuda12.")
    click.echo(f"A chunk holds up to {room.members(300)} simulations of a grid with 100 nodes and 200 lines.")
