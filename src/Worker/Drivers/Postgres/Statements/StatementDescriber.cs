using System.Globalization;
using AsyncDb.Sql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Describes a statement's columns without running it.</summary>
internal sealed class StatementDescriber(Backend backend)
{
    private const string Savepoint = "asyncdb_describe";

    /// <param name="statement">The statement.</param>
    /// <param name="lastRun">What ran last, whose argument types count if it is the same statement.</param>
    public ColumnDetails[] Describe(SqlStatement statement, PreparedStatement? lastRun)
    {
        backend.Ready();
        var isGuarded = backend.Link.Status == 'T';
        if (isGuarded)
        {
            backend.Run("savepoint " + Savepoint);
        }

        ErrorInfo? error = null;
        ColumnDetails[] columns = [];
        try
        {
            using var region = backend.Setup.Interrupter.Allow();
            var types = lastRun?.Sql == statement.Text ? lastRun.ArgumentTypes : new uint[statement.Slots.Length];
            columns = Details(new StatementPreparer(backend).Prepare(statement, types, keep: false));
        }
        catch (ServerErrorException failure)
        {
            error = backend.ErrorOf(failure.Error, statement);
        }
        catch (RequestException failure)
        {
            error = failure.Error;
        }

        if (isGuarded)
        {
            backend.Run($"rollback to {Savepoint}; release {Savepoint}");
        }

        return error is null ? columns : throw new RequestException(error);
    }

    private static string Place(Field field) => string.Create(CultureInfo.InvariantCulture, $"'{field.Table}',{field.Number}");

    private ColumnDetails[] Details(PreparedStatement prepared)
    {
        var fields = prepared.Fields ?? [];
        var places = fields.Where(field => field.Table != 0).Select(field => $"({Place(field)})").ToList();
        List<string?[]> origins = [];
        if (places.Count > 0)
        {
            backend.Run(
                $"""
                select attrelid, attnum, pg_catalog.current_database(), nspname, relname, attname, attnotnull,
                    exists (select from pg_catalog.pg_index where indrelid = attrelid and indisprimary and attnum = any (indkey)),
                    exists (select from pg_catalog.pg_index where indrelid = attrelid and indisunique and indnkeyatts = 1 and indkey[0] = attnum and indpred is null),
                    attidentity <> '' or exists (
                        select from pg_catalog.pg_attrdef where adrelid = attrelid and adnum = attnum and pg_catalog.pg_get_expr(adbin, adrelid) like 'nextval(%')
                from pg_catalog.pg_attribute join pg_catalog.pg_class c on c.oid = attrelid join pg_catalog.pg_namespace n on n.oid = relnamespace
                where (attrelid, attnum) in ({string.Join(',', places)})
                """,
                origins);
        }

        return
        [
            .. fields.Select((field, i) => WithOrigin(
                new ColumnDetails(field.Name, prepared.Columns.Types[i], null, field.Precision, field.Scale),
                origins.Find(row => $"'{row[0]}',{row[1]}" == Place(field)))),
        ];
    }

    private static ColumnDetails WithOrigin(ColumnDetails details, string?[]? origin) =>
        origin is not [_, _, var catalog, var schema, var table, var column, var notNull, var isKey, var isUnique, var counts] ? details : details with
        {
            Catalog = catalog,
            Schema = schema,
            Table = table,
            Column = column,
            Nullable = notNull != "t",
            IsDeclaredNotNull = notNull == "t",
            IsKey = isKey == "t",
            IsUnique = isUnique == "t",
            IsAutoIncrement = counts == "t",
        };
}
