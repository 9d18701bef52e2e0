namespace AsyncDb.Sql;

/// <summary>How a statement fares inside a transaction that is then rolled back.</summary>
internal enum StatementEffect
{
    /// <summary>It changes nothing.</summary>
    Reads,

    /// <summary>What it changes is undone.</summary>
    Writes,

    /// <summary>It works, but what it sets on the session stays.</summary>
    SetsSession,

    /// <summary>It is not known to work there, and the database may ignore it without a word.</summary>
    NeedsAutoCommit,
}
