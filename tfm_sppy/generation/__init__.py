"""Made-up instances. `instances.generate` assembles them from the other two modules' parts."""
