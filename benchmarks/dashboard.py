"""Opening, watching, reloading and closing the dashboard at 20 MS/s loses no sample."""

import time

from benchmarks.common import Targets
from tests.harness import Daemon, PlutoProcess, chromium


def main() -> None:
    targets = Targets()
    with (
        chromium() as browser,
        PlutoProcess() as pluto,
        Daemon("--radio", pluto.uri, "--model", "E", "--snr", 20) as daemon,
    ):
        page = browser.new_page()
        for step in (lambda: page.goto(daemon.url), page.reload, page.close):
            step()
            time.sleep(4)
        lost = daemon.client.status().lost_samples
    targets.judge("no sample lost", lost, not lost)
    targets.finish()


if __name__ == "__main__":
    main()
