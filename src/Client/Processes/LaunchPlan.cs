using AsyncDb.Names;

namespace AsyncDb.Processes;

/// <summary>What a worker's start depends on.</summary>
/// <param name="Driver">What it should get ready for.</param>
/// <param name="Folder">Where it has to start, if that matters.</param>
internal sealed record LaunchPlan(DriverKind Driver, string? Folder);
