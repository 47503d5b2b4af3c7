"""Control laws, references, motor mixing and the safety supervisor."""
