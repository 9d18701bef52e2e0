using System.Data.Common;
using AsyncDb.Ado.Commands;

namespace AsyncDb.Ado;

/// <summary>Makes the adapter's objects for code that is written against <see cref="DbProviderFactory"/>.</summary>
public sealed class AsyncDbFactory : DbProviderFactory
{
    /// <summary>The one instance, where <see cref="DbProviderFactories"/> looks for it.</summary>
    public static readonly AsyncDbFactory Instance = new();

    private AsyncDbFactory()
    {
    }

    /// <inheritdoc/>
    public override bool CanCreateBatch => true;

    /// <inheritdoc/>
    public override DbConnection CreateConnection() => new AsyncDbConnection();

    /// <inheritdoc/>
    public override DbCommand CreateCommand() => new AsyncDbCommand();

    /// <inheritdoc/>
    public override DbParameter CreateParameter() => new AsyncDbParameter();

    /// <inheritdoc/>
    public override DbBatch CreateBatch() => new AsyncDbBatch();

    /// <inheritdoc/>
    public override DbBatchCommand CreateBatchCommand() => new AsyncDbBatchCommand();

    /// <inheritdoc/>
    public override DbConnectionStringBuilder CreateConnectionStringBuilder() => new AsyncDbConnectionStringBuilder();

    /// <inheritdoc/>
    public override DbDataAdapter CreateDataAdapter() => new TableAdapter();

    /// <inheritdoc/>
    public override DbCommandBuilder CreateCommandBuilder() => new CommandBuilder();

    /// <inheritdoc/>
    public override DbDataSource CreateDataSource(string connectionString) => new AsyncDbDataSource(connectionString ?? throw new ArgumentNullException(nameof(connectionString)));
}
