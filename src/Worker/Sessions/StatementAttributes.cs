using AsyncDb.Sql;
using AsyncDb.Worker.Drivers;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Sessions;

/// <summary>Answers stattr, and <c>describe</c>, which gives all of stattr's names for a statement that it does not run.</summary>
internal static class StatementAttributes
{
    private static readonly string[] Names =
        ["NAME", "NAME_lc", "NAME_uc", "TYPE", "NULLABLE", "PRECISION", "SCALE", "NUM_OF_FIELDS", "NUM_OF_PARAMS", "Statement"];

    public static object Get(string name, LastStatement last, Driver driver)
    {
        if (!Names.Contains(name))
        {
            throw RequestException.Usage($"There is no statement attribute '{name}'. The known ones are {string.Join(", ", Names)}.");
        }

        var statement = last.Statement ?? throw RequestException.Usage($"No statement has been executed yet, so there is no {name}.");
        return Get(name, last, () => last.Columns.Count > 0 && statement.Kind != StatementKind.Standalone
            ? driver.Describe(statement)
            : Array.ConvertAll(last.Columns.Names, column => new ColumnDetails(column, string.Empty, null, null, null)));
    }

    public static Dictionary<string, object?> Describe(Driver driver, string sql)
    {
        var script = SqlScript.Parse(sql, driver.Dialect, ArgumentStyle.Positional);
        if (script.SlotCount == 0 || script.UnboundName is not null)
        {
            script = SqlScript.Parse(sql, driver.Dialect, ArgumentStyle.Named);
        }

        if (script.Statements is not [var statement])
        {
            throw RequestException.Usage($"describe takes one statement, and was given {script.Statements.Length}.");
        }

        var details = driver.Describe(statement);
        var described = new LastStatement();
        described.Note(sql, script, statement);
        described.Columns = new ColumnSet(Array.ConvertAll(details, column => column.Name), Array.ConvertAll(details, column => column.Type));
        var attributes = Names.ToDictionary(name => name, object? (name) => Get(name, described, () => details));
        attributes["BASE_CATALOG"] = Array.ConvertAll(details, column => column.Catalog);
        attributes["BASE_SCHEMA"] = Array.ConvertAll(details, column => column.Schema);
        attributes["BASE_TABLE"] = Array.ConvertAll(details, column => column.Table);
        attributes["BASE_COLUMN"] = Array.ConvertAll(details, column => column.Column);
        attributes["DECLARED_NOT_NULL"] = Array.ConvertAll(details, column => column.IsDeclaredNotNull);
        attributes["KEY"] = Array.ConvertAll(details, column => column.IsKey);
        attributes["UNIQUE"] = Array.ConvertAll(details, column => column.IsUnique);
        attributes["AUTO_INCREMENT"] = Array.ConvertAll(details, column => column.IsAutoIncrement);
        return attributes;
    }

    private static object Get(string name, LastStatement last, Func<ColumnDetails[]> details) => name switch
    {
        "NAME" => last.Columns.Names,
        "NAME_lc" => Array.ConvertAll(last.Columns.Names, column => column.ToLowerInvariant()),
        "NAME_uc" => Array.ConvertAll(last.Columns.Names, column => column.ToUpperInvariant()),
        "TYPE" => last.Columns.Types,
        "NULLABLE" => Array.ConvertAll(details(), column => column.Nullable),
        "PRECISION" => Array.ConvertAll(details(), column => column.Precision),
        "SCALE" => Array.ConvertAll(details(), column => column.Scale),
        "NUM_OF_FIELDS" => last.Columns.Count,
        "NUM_OF_PARAMS" => last.ParameterCount,
        _ => last.Sql,
    };
}
