"""The filters behind `cardiorec.ecg.clean`."""
