namespace AsyncDb.Pooling;

/// <summary>An ADO.NET connection's part in a SQLite snapshot that a pool holds. The pool writes to it under its lock.</summary>
internal sealed class SnapshotShare(Dispatcher dispatcher)
{
    /// <summary>The session whose <see cref="PoolSession.Shares"/> it is among, or null.</summary>
    public PoolSession? Session { get; set; }

    /// <summary>Whether the query that was to take the snapshot read a table and was quick. Null if it did not get to try.</summary>
    public bool? SuitsGroup { get; set; }

    /// <summary>A hint from the connection, without the lock: the app has got the reader.</summary>
    public bool IsWithApp { get; set; }

    /// <summary>
    /// While this is set, its queries never run without the snapshot, whatever the journal mode and however full the pool. The
    /// connection writes it without the lock.
    /// </summary>
    public bool IsFirm { get => Volatile.Read(ref field); set => Volatile.Write(ref field, value); }

    /// <summary>It got a session that the pool cannot spare, only because it <see cref="IsFirm"/>.</summary>
    public bool IsInTheWay { get; set; }

    /// <summary>The connection has no more use for it, though its query may still be waiting.</summary>
    public bool IsReleased { get; set; }

    public void Release() => dispatcher.OnRelease(this);
}
