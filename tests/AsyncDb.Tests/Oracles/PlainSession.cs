using System.Data.Common;

namespace AsyncDb.Tests.Oracles;

/// <summary>A connection of the database's own driver, which runs one statement at a time.</summary>
internal abstract class PlainSession(DbConnection connection) : IDisposable
{
    /// <summary>Queries that together read all that is committed.</summary>
    protected abstract IEnumerable<string> Inventory { get; }

    public Result Run(string sql) => Run(Sql.Command(sql));

    public Result Run(Sql sql, int rowLimit = int.MaxValue)
    {
        using var command = connection.CreateCommand();
        Bind(command, sql);
        return Execute(command, sql, rowLimit);
    }

    /// <summary>Runs a statement that may be refused, and tells whether it succeeded.</summary>
    public bool Attempt(Sql sql)
    {
        try
        {
            Run(sql);
            return true;
        }
        catch (DbException)
        {
            return false;
        }
    }

    public List<string> Dump() => [.. Inventory.Select(query => $"{query}: {Answer.Rows(Run(query).Rows)}")];

    public void Dispose() => connection.Dispose();

    protected virtual Result Execute(DbCommand command, Sql sql, int rowLimit)
    {
        using var reader = command.ExecuteReader();
        string[] columns = [.. Enumerable.Range(0, reader.FieldCount).Select(reader.GetName)];
        var rows = new List<object[]>();
        while (rows.Count < rowLimit && reader.Read())
        {
            rows.Add(new object[columns.Length]);
            reader.GetValues(rows[^1]);
        }

        reader.Close();
        return new(columns, rows, RowsAffected(reader, sql));
    }

    protected abstract void Bind(DbCommand command, Sql sql);

    protected abstract long RowsAffected(DbDataReader closedReader, Sql sql);
}
