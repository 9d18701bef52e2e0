namespace AsyncDb.Pooling;

/// <summary>An ADO.NET connection's part in a SQLite snapshot that a pool holds. The pool's lock guards it.</summary>
internal sealed class SnapshotShare(Dispatcher dispatcher)
{
    /// <summary>The session whose <see cref="PoolSession.Shares"/> it is among, or null.</summary>
    public PoolSession? Session { get; set; }

    /// <summary>
    /// Whether its query may take one snapshot together with others. The connection says so before the query, and the pool
    /// corrects it with the answer: the query has to be quick, and to read a table.
    /// </summary>
    public bool SuitsGroup { get; set; }

    public void Release() => dispatcher.OnRelease(this);
}
