using System.Globalization;

namespace AsyncDb.Names;

/// <summary>A PostgreSQL database, as Npgsql's settings. libpq's keys are synonyms, or are translated here.</summary>
internal sealed class PostgresTarget : Target
{
    private const string SessionAttributes = "Target Session Attributes";

    private readonly SortedDictionary<string, string> _settings;

    private PostgresTarget(SortedDictionary<string, string> settings)
    {
        _settings = settings;
        var (host, port) = (settings.GetValueOrDefault("Host"), settings.GetValueOrDefault("Port"));
        if (settings.TryGetValue("hostaddr", out var address))
        {
            host = host is null ? address : throw NameErrors.BadValue("hostaddr", "left out when there is a host, since Npgsql takes only one of them");
        }

        if (host is null)
        {
            // Npgsql has no default host. Without these two, such a name would reach another server than it does in psql.
            host = Environment.GetEnvironmentVariable("PGHOST") is { Length: > 0 } preset ? preset : "localhost";
            port ??= Environment.GetEnvironmentVariable("PGPORT");
        }

        Hosts = HostList.Read(host, port ?? "");
    }

    public static KeyTable Keys { get; } = new KeyTable("PostgreSQL")
        .Text(
            "Host|Server", "Port", "Database|DB|dbname", "Username|User Id|UID|user", "Password|PSW|PWD", "Passfile", "Application Name",
            "Search Path", "Options", "Client Encoding", "Encoding", "Timezone", "SSL Certificate|sslcert", "SSL Key", "SSL Password",
            "Root Certificate|sslrootcert", "Kerberos Service Name|krbsrvname", "Require Auth", "hostaddr", "fallback_application_name")
        .Choice("SSL Mode", "Disable", "Allow", "Prefer", "Require", "VerifyCA", "VerifyFull")
        .Choice("SSL Negotiation", "Postgres", "Direct")
        .Choice("GSS Encryption Mode|gssencmode", "Disable", "Prefer", "Require")
        .Choice("Channel Binding", "Disable", "Prefer", "Require")
        .Choice($"{SessionAttributes}|target_session_attrs", "any", "primary", "standby", "prefer-primary", "prefer-standby", "read-write", "read-only")
        .Choice("Load Balance Hosts", "True|random", "False|disable")
        .Choice("Array Nullability Mode", "Never", "Always", "PerInstance")
        .Choice("Server Compatibility Mode", "None", "Redshift", "NoTypeLoading")
        .Numbers(0, 1024, "Timeout|connect_timeout")
        .Numbers(-1, int.MaxValue, "Cancellation Timeout", "Internal Command Timeout")
        .Numbers(
            0, int.MaxValue, "Command Timeout", "Keepalive", "TCP Keepalive Time|keepalives_idle", "TCP Keepalive Interval|keepalives_interval",
            "Host Recheck Seconds", "Read Buffer Size", "Write Buffer Size", "Socket Receive Buffer Size", "Socket Send Buffer Size",
            "Max Auto Prepare", "Minimum Pool Size|MinPoolSize", "Maximum Pool Size|MaxPoolSize", "Connection Idle Lifetime",
            "Connection Pruning Interval", "Connection Lifetime|Load Balance Timeout", "Write Coalescing Buffer Threshold Bytes")
        .Numbers(1, int.MaxValue, "Auto Prepare Min Usages")
        .Flags(
            "TCP Keepalive|keepalives", "Check Certificate Revocation", "Trust Server Certificate", "Include Realm", "Persist Security Info",
            "Log Parameters", "Include Error Detail", "Include Failed Batched Command", "Enlist", "Pooling", "No Reset On Close",
            "Load Table Composites", "Multiplexing");

    public (string Host, int Port)[] Hosts { get; }

    public override DriverKind Driver => DriverKind.Postgres;

    public override string? Database => _settings.GetValueOrDefault("Database");

    public static PostgresTarget From(List<Setting> typed)
    {
        var settings = new SortedDictionary<string, string>(StringComparer.Ordinal);
        typed.ForEach(setting => Keys.Apply(setting, settings));
        return new(settings);
    }

    public override Target With(Setting setting)
    {
        var settings = new SortedDictionary<string, string>(_settings, StringComparer.Ordinal);
        Keys.Apply(setting, settings);
        return new PostgresTarget(settings);
    }

    public override string ToConnectionString()
    {
        var settings = new SortedDictionary<string, string>(_settings, StringComparer.Ordinal);
        WriteHosts(settings);
        TranslateLibpq(settings);
        return settings.GetValueOrDefault("Multiplexing") == "True"
            ? throw NameErrors.BadValue("Multiplexing", "false, since a worker has one connection of its own")
            : AdoSyntax.Write(settings);
    }

    public override string Describe() =>
        $"postgres://{(_settings.TryGetValue("Username", out var user) ? user + "@" : "")}{HostList.Write(Hosts)}/{Database}";

    private static void TranslateLibpq(SortedDictionary<string, string> settings)
    {
        if (settings.Remove("fallback_application_name", out var fallback))
        {
            settings.TryAdd("Application Name", fallback);
        }

        // "system" is no file: it asks for the machine's own authorities, which are Npgsql's default, and for a full check.
        if (settings.GetValueOrDefault("Root Certificate") == "system")
        {
            settings.Remove("Root Certificate");
            if (!settings.TryAdd("SSL Mode", "VerifyFull") && settings["SSL Mode"] != "VerifyFull")
            {
                throw NameErrors.BadValue("sslmode", "verify-full when sslrootcert is system");
            }
        }

        if (settings.TryGetValue("Require Auth", out var methods))
        {
            settings["Require Auth"] = methods.Replace("scram-sha-256", "ScramSHA256", StringComparison.OrdinalIgnoreCase);
        }
    }

    private void WriteHosts(SortedDictionary<string, string> settings)
    {
        settings.Remove("hostaddr");
        settings.Remove("Port");
        if (Hosts is not [var only])
        {
            settings["Host"] = HostList.Write(Hosts);
        }
        else if (settings.GetValueOrDefault(SessionAttributes, "any") != "any")
        {
            // Npgsql checks a server's role only when it has a list to choose from.
            settings["Host"] = HostList.Write([only, only]);
        }
        else
        {
            settings["Host"] = only.Host;
            settings["Port"] = only.Port.ToString(CultureInfo.InvariantCulture);
        }
    }
}
