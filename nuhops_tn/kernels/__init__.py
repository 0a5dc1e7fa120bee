"""Array routines that know no physics."""
