using System.Data.Common;
using AsyncDb.Tests.Support;
using Npgsql;

namespace AsyncDb.Tests.Oracles;

/// <summary>Npgsql, which prepares nothing: the server parses each statement anew.</summary>
internal sealed class PostgresSession(NpgsqlConnection connection) : PlainSession(connection)
{
    private const string Schema = """
        select attrelid::regclass::text, string_agg(attname || ' ' || format_type(atttypid, atttypmod), ', ' order by attnum)
        from pg_attribute where attrelid = any('{one.t, one.u, two.t, two.u}'::regclass[]) and attnum > 0 and not attisdropped
        group by 1 order by 1
        """;

    private static readonly string[] Tables = ["one.t", "one.u", "two.t", "two.u", "log", "late"];

    protected override IEnumerable<string> Inventory => [Schema, .. Tables.Select(table => $"select x::text from {table} as x order by k")];

    public static PostgresSession Open(TestDatabase database)
    {
        var connection = new NpgsqlConnection($"{database.ConnectionString};Array Nullability Mode=PerInstance;Timeout=60;Command Timeout=60");
        connection.Open();
        return new(connection);
    }

    protected override void Bind(DbCommand command, Sql sql)
    {
        command.CommandText = sql.Numbered("$");
        command.Parameters.AddRange(EquivalentParameters.Of(sql, this));
    }

    protected override long RowsAffected(DbDataReader closedReader, Sql sql) => Math.Max(closedReader.RecordsAffected, 0);
}
