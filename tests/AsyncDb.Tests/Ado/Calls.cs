using System.Data;
using System.Data.Common;

namespace AsyncDb.Tests.Ado;

/// <summary>Plain ADO.NET, in fewer words.</summary>
internal static class Calls
{
    public static DbCommand Command(this DbConnection connection, string sql, params (string Name, object Value)[] parameters)
    {
        var command = connection.CreateCommand();
        command.CommandText = sql;
        foreach (var (name, value) in parameters)
        {
            var parameter = command.CreateParameter();
            (parameter.ParameterName, parameter.Value) = (name, value);
            command.Parameters.Add(parameter);
        }

        return command;
    }

    public static int Run(this DbConnection connection, string sql, params (string, object)[] parameters) => connection.Command(sql, parameters).ExecuteNonQuery();

    public static object Value(this DbConnection connection, string sql, params (string, object)[] parameters) => connection.Command(sql, parameters).ExecuteScalar();

    public static DbDataReader Reader(this DbConnection connection, string sql, CommandBehavior behavior = CommandBehavior.Default) =>
        connection.Command(sql).ExecuteReader(behavior);

    /// <summary>Every row of every result, and then the rows affected.</summary>
    public static List<object> All(this DbDataReader reader)
    {
        List<object> seen = [];
        using (reader)
        {
            do
            {
                seen.Add($"{reader.FieldCount} columns, rows: {reader.HasRows}");
                while (reader.Read())
                {
                    var values = new object[reader.FieldCount];
                    reader.GetValues(values);
                    seen.Add(values);
                }
            }
            while (reader.NextResult());
        }

        seen.Add(reader.RecordsAffected);
        return seen;
    }

    /// <summary>A query of the numbers from 1, in a column <c>n</c>, that both databases take.</summary>
    public static string Numbers(long count, string columns = "n") =>
        $"with recursive numbers (n) as (select 1 union all select n + 1 from numbers where n < {count}) select {columns} from numbers";
}
