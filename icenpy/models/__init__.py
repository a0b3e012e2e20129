"""One folder a method: its public function, its solver and what its result adds."""
