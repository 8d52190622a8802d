"""A billing period with one diesel on standby, whose days are sent a dataset at a time."""

from datetime import date, timedelta

from asmon_cli._output.terminal import field_text
from tests.support.month import CERTIFICATION, SCHEDULES, STATUS, Month, csv


class Diesel(Month):
    """It holds 10 MW of dispatchable reserve throughout the 10th and the 11th, at PHP 1,000.00 an interval."""

    def __init__(self, world):
        super().__init__(world)
        self.name_of_plant, self.next_day = f"DIESEL_{self.period.year}_{self.period.month}", f"{self.period}-11"
        self.on(0, 10)
        world.upload(csv(CERTIFICATION, [f"{self.name_of_plant},ISLAND,LUZON,DIESEL,10,DISPATCHABLE,10,,,{self.day}"]))

    def schedules(self, day, energy_from_midnight=0):
        ends = [f"{day} {n // 12:02}:{n % 12 * 5:02}" for n in range(1, 288)]
        ends.append(f"{date.fromisoformat(day) + timedelta(days=1)} 00:00")
        rows = [f"{end},CLUZ,{self.name_of_plant},Dr,10,1200" for end in ends]
        rows += [f"{end},CLUZ,{self.name_of_plant},En,{energy_from_midnight},0" for end in ends]
        self.world.upload(csv(SCHEDULES, rows))

    def status(self, day, changes):
        self.world.upload(
            csv(STATUS, [f"{day} {time},{self.name_of_plant},{state}" for time, state in changes.items()])
        )

    def orders(self, day, *rows):
        self.log(*(f"{self.name_of_plant},{row}" for row in rows), day=day)

    def called_with_no_status(self):
        """On the 11th it is called from 10:00 to 11:00, and yesterday's OFFLINE is all that is known."""
        self.on(0, 27)
        for day in (self.day, self.next_day):
            self.schedules(day)
        self.status(self.day, {"00:00": "OFFLINE"})
        self.orders(self.day)
        self.orders(
            self.next_day,
            f"ADVISE TO CUT-IN,{self.next_day} 10:00,0,8,DISPATCHABLE RESERVE,",
            f"ADVISE TO SHUTDOWN,{self.next_day} 11:00,8,0,DISPATCHABLE RESERVE,",
        )
        self.breaches = [each for each in self.verdicts(self.assess()) if field_text(each, "outcome") == "BREACH"]
        return self
