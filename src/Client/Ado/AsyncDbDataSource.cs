using System.Data.Common;
using AsyncDb.Ado.Sessions;

namespace AsyncDb.Ado;

/// <summary>Gives ADO.NET connections over a pool. Disposing it leaves the pool running.</summary>
public sealed class AsyncDbDataSource : DbDataSource
{
    private readonly DatabaseSource _source;
    private volatile bool _isDisposed;

    /// <summary>Makes a data source over a pool, which stays its owner's to dispose.</summary>
    /// <param name="pool">The pool.</param>
    public AsyncDbDataSource(DbPool pool) => _source = new DatabaseSource(pool ?? throw new ArgumentNullException(nameof(pool)));

    internal AsyncDbDataSource(string dsn) => _source = DatabaseSource.Named(dsn);

    /// <summary>A description of the database, without the password.</summary>
    public override string ConnectionString => _source.DisplayName;

    /// <summary>Makes a connection that is not open yet.</summary>
    public new AsyncDbConnection CreateConnection()
    {
        ObjectDisposedException.ThrowIf(_isDisposed, this);
        return new AsyncDbConnection(_source);
    }

    /// <inheritdoc/>
    protected override DbConnection CreateDbConnection() => CreateConnection();

    /// <inheritdoc/>
    protected override void Dispose(bool disposing)
    {
        _isDisposed = true;
        base.Dispose(disposing);
    }
}
