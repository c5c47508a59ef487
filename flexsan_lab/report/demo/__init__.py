"""The demo's page, which is also its report. It needs neither pandas nor matplotlib."""
