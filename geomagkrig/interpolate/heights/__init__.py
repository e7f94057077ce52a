"""The use of the sensor's height: from the heights flown to one surface, and on to another."""
