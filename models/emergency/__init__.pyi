from .problem import EmergencyRepair as EmergencyRepair
