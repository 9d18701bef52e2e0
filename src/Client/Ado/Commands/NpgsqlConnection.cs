using System.Data;
using System.Diagnostics.CodeAnalysis;

namespace AsyncDb.Ado.Commands;

/// <summary>
/// A PostgreSQL connection as <see cref="IDbCommand.Connection"/> shows it. Dapper passes a list as one array, as
/// <c>= any(@ids)</c> needs, only if the class of that connection has this name.
/// </summary>
internal sealed class NpgsqlConnection(AsyncDbConnection actual) : IDbConnection
{
    public AsyncDbConnection Actual => actual;

    [AllowNull]
    public string ConnectionString { get => actual.ConnectionString; set => actual.ConnectionString = value; }

    public int ConnectionTimeout => actual.ConnectionTimeout;

    public string Database => actual.Database;

    public ConnectionState State => actual.State;

    public IDbTransaction BeginTransaction() => actual.BeginTransaction();

    public IDbTransaction BeginTransaction(IsolationLevel il) => actual.BeginTransaction(il);

    public void ChangeDatabase(string databaseName) => actual.ChangeDatabase(databaseName);

    public void Close() => actual.Close();

    public IDbCommand CreateCommand() => actual.CreateCommand();

    public void Open() => actual.Open();

    public void Dispose() => actual.Dispose();
}
