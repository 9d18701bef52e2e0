namespace AsyncDb;

/// <summary>Whether a request that ended in an error changed the database.</summary>
public enum Outcome
{
    /// <summary>It never started, or its work was lost before any commit. Sending it again is safe.</summary>
    NotRun,

    /// <summary>It ran and was refused.</summary>
    Failed,

    /// <summary>It may have taken effect, in whole or in part.</summary>
    Unknown,
}
