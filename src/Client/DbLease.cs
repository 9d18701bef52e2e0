namespace AsyncDb;

/// <summary>The sole use of one of a pool's sessions, for work that needs the same connection throughout.</summary>
public sealed class DbLease : IAsyncDisposable, IDisposable
{
    internal DbLease(DbHandle handle) => Handle = handle;

    /// <summary>The session. It does not heal, and refuses requests once the lease is returned. Disposing it returns the lease.</summary>
    public DbHandle Handle { get; }

    /// <summary>Finishes what is queued or at work, rolls back an open transaction, resets the session and returns it to the pool. It does not throw.</summary>
    public ValueTask DisposeAsync() => Handle.DisposeAsync();

    /// <summary>As <see cref="DisposeAsync"/>, but blocks.</summary>
    public void Dispose() => Handle.Dispose();
}
