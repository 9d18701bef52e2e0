using System.Diagnostics;
using AsyncDb.Names;
using AsyncDb.Sql;

namespace AsyncDb.Telemetry;

/// <summary>How spans and measurements name a database. A null dialect means that the name could not be read.</summary>
internal sealed record DatabaseTags(string System, SqlDialect? Dialect, string? Namespace = null, string? Host = null, int? Port = null)
{
    private const string OtherSystem = "other_sql";

    public static DatabaseTags Unknown { get; } = new(OtherSystem, null);

    public static DatabaseTags Of(DatabaseName name) => name.Dialect switch
    {
        SqlDialect.Sqlite => new("sqlite", SqlDialect.Sqlite, name.Database),
        SqlDialect.Postgres => new("postgresql", SqlDialect.Postgres, name.Database, name.Host, name.Port),
        SqlDialect.MySql => new("mysql", SqlDialect.MySql),
        _ => new(OtherSystem, SqlDialect.Generic),
    };

    public TagList ToTags()
    {
        var tags = new TagList { { "db.system.name", System } };
        if (!string.IsNullOrEmpty(Namespace))
        {
            tags.Add("db.namespace", Namespace);
        }

        if (Host is not null)
        {
            tags.Add("server.address", Host);
            tags.Add("server.port", Port);
        }

        return tags;
    }
}
