// Many tests wait for a timeout, so two at a time would leave a small machine idle.
[assembly: LevelOfParallelism(3)]
