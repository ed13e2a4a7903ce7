"""From quotes to a model. Start reading at `calibrator`."""
