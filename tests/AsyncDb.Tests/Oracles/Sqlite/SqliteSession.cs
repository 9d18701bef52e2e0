using System.Data.Common;
using AsyncDb.Tests.Support;
using Microsoft.Data.Sqlite;
using SQLitePCL;

namespace AsyncDb.Tests.Oracles;

/// <summary>Microsoft.Data.Sqlite.</summary>
internal sealed class SqliteSession(SqliteConnection connection) : PlainSession(connection)
{
    private const string Schema = "select sql from sqlite_schema where name not like 'visitor%' and name not glob '*s_*' order by name";

    private const string Tables = """
        select name from pragma_table_list
        where type in ('table', 'virtual') and name not like 'visitor%' and name not like '%schema' order by name
        """;

    public SqliteConnection Connection { get; } = connection;

    public bool IsAutoCommit => raw.sqlite3_get_autocommit(Connection.Handle) != 0;

    public long TotalChanges => raw.sqlite3_total_changes(Connection.Handle);

    protected override IEnumerable<string> Inventory
    {
        get
        {
            yield return Schema;
            yield return "pragma user_version";
            foreach (var table in Run(Tables).Rows)
            {
                yield return $"select * from {table[0]}";
            }
        }
    }

    public static SqliteSession Open(TestDatabase database, IEnumerable<string> setUp)
    {
        var session = new SqliteSession((SqliteConnection)database.Connect());
        foreach (var sql in setUp)
        {
            session.Run(sql);
        }

        return session;
    }

    protected override void Bind(DbCommand command, Sql sql)
    {
        command.CommandText = sql.Numbered("@p");
        foreach (var (index, value) in sql.Values.Index())
        {
            command.Parameters.Add(new SqliteParameter($"@p{index + 1}", value ?? DBNull.Value));
        }
    }

    protected override Result Execute(DbCommand command, Sql sql, int rowLimit)
    {
        command.Prepare();
        try
        {
            return base.Execute(command, sql, rowLimit);
        }
        catch (SqliteException) when (sql.IsWrite || sql.Symbol == "outside")
        {
            // After a failed write to an R*Tree, SQLite keeps its read lock until the next statement.
            if (IsAutoCommit)
            {
                Run("select 1 from sqlite_schema limit 1");
            }

            throw;
        }
    }

    // The reader would give the last write's count for any other statement.
    protected override long RowsAffected(DbDataReader closedReader, Sql sql) => sql.IsWrite ? raw.sqlite3_changes(Connection.Handle) : 0;
}
