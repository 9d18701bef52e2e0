using System.Data;
using AsyncDb.Names;

namespace AsyncDb.Ado.Commands;

/// <summary>The command types other than text, and output parameters.</summary>
internal static class Procedures
{
    /// <summary>The SQL for a command. For a procedure, <paramref name="parameters"/> becomes the list for that SQL.</summary>
    public static string TextOf(CommandType type, string text, ref List<AsyncDbParameter> parameters, DriverKind driver)
    {
        if (type != CommandType.Text && driver == DriverKind.Sqlite)
        {
            throw new ArgumentException($"SQLite has no CommandType.{type}, only Text.");
        }

        if (text.Length == 0 && driver != DriverKind.Sqlite)
        {
            throw new InvalidOperationException("The command has no CommandText.");
        }

        return type switch
        {
            CommandType.StoredProcedure => Call(text, ref parameters, driver),
            CommandType.TableDirect => $"select * from {text}",
            _ => text,
        };
    }

    public static bool HasOutputs(List<AsyncDbParameter> parameters) => parameters.Exists(IsOutput);

    /// <summary>Gives each output parameter the column of its name, and the others the remaining columns in order.</summary>
    public static void FillOutputs(List<AsyncDbParameter> parameters, DbRow row)
    {
        var outputs = parameters.FindAll(IsOutput);
        var unclaimed = new Queue<int>();
        for (var column = 0; column < row.Count; column++)
        {
            var name = row.Columns[column].Name;
            if (outputs.Find(output => ParameterBinder.BareName(output.ParameterName).Equals(name, StringComparison.OrdinalIgnoreCase)) is { } named)
            {
                named.Value = row[column] ?? DBNull.Value;
                outputs.Remove(named);
            }
            else
            {
                unclaimed.Enqueue(column);
            }
        }

        foreach (var (output, column) in outputs.Zip(unclaimed))
        {
            output.Value = row[column] ?? DBNull.Value;
        }
    }

    private static bool IsOutput(AsyncDbParameter parameter) => parameter.Direction is ParameterDirection.Output or ParameterDirection.InputOutput;

    // As in the drivers, the name is SQL: it may hold a schema and quotes.
    private static string Call(string name, ref List<AsyncDbParameter> parameters, DriverKind driver)
    {
        List<AsyncDbParameter> inputs = [];
        List<string> places = [];
        foreach (var parameter in parameters.Where(parameter => parameter.Direction != ParameterDirection.ReturnValue))
        {
            if (driver == DriverKind.Provider && IsOutput(parameter))
            {
                throw new NotSupportedException("Output parameters work only on PostgreSQL. Select the values instead.");
            }

            var place = "null";
            if (parameter.Direction != ParameterDirection.Output)
            {
                inputs.Add(parameter);
                place = driver == DriverKind.Postgres ? $"${inputs.Count}" : "?";
            }

            var label = ParameterBinder.BareName(parameter.ParameterName).ToString().Replace("\"", "\"\"", StringComparison.Ordinal);
            places.Add(label.Length > 0 && driver == DriverKind.Postgres ? $"\"{label}\" => {place}" : place);
        }

        parameters = inputs;
        return $"call {name}({string.Join(", ", places)})";
    }
}
