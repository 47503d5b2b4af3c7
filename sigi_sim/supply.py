"""A battery that runs down with time and sags under load."""

from sigi_sim.world import World


class Supply:
    """Sets the world's supply to V = V0 - drain t - r I.

    V0 is ``supply_voltage``, and I adds up each motor's current (u - K w) / R times its duty cycle.
    The drain goes by time, since the computer draws more than the motors do.
    """

    def __init__(self, world: World) -> None:
        effects = world.truth.simulator
        self._world = world
        self._fresh = world.supply
        self._drain, self._resistance = effects.supply_drain, effects.supply_resistance
        self._time, self._shafts = world.time, world.shafts()

    def update(self) -> None:
        """Follow the load, with the shafts' mean speeds since the last call."""
        world, motor = self._world, self._world.truth.motor
        span, shafts = world.time - self._time, world.shafts()
        if span <= 0:
            return
        # The current depends on V in turn: I = conductance V - generated.
        conductance = generated = 0.0
        for volts, now, before in zip(world.commanded, shafts, self._shafts, strict=True):
            duty = volts / self._fresh
            conductance += duty * duty / motor.resistance
            generated += duty * motor.constant * (now - before) / span / motor.resistance
        unloaded = self._fresh - self._drain * world.time
        loaded = (unloaded + self._resistance * generated) / (1 + self._resistance * conductance)
        world.set_supply(max(loaded, 0.0))
        self._time, self._shafts = world.time, shafts
