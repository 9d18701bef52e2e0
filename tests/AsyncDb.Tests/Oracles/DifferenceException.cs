namespace AsyncDb.Tests.Oracles;

/// <summary>Ends one seed's trials with a report for a person to read.</summary>
internal sealed class DifferenceException(string report) : Exception(report);
