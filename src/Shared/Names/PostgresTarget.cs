using System.Globalization;

namespace AsyncDb.Names;

/// <summary>A PostgreSQL database, as Npgsql's settings. libpq's keys are synonyms, or are translated here.</summary>
internal sealed class PostgresTarget : Target
{
    /// <summary>Before settings in any syntax, it makes them a name of libpq's kind.</summary>
    public const string DbiPrefix = "dbi:Pg:";

    public const string SslMode = "SSL Mode";
    public const string RootCertificate = "Root Certificate";

    /// <summary>As the root certificate, this is no file: it asks for the machine's own authorities, and for a full check.</summary>
    public const string SystemRoots = "system";

    /// <summary>Kept apart from Npgsql's <c>VerifyCA</c>, which is content with any authority that the machine trusts.</summary>
    public const string LibpqVerifyCa = "verify-ca";

    public const int LongestTimeout = 1024;

    private const string SessionAttributes = "Target Session Attributes";

    private readonly SortedDictionary<string, string> _settings;

    private PostgresTarget(SortedDictionary<string, string> settings, bool isNpgsqlString, string[] variables)
    {
        _settings = settings;
        IsNpgsqlString = isNpgsqlString;
        Variables = variables;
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
        .Numbers(0, LongestTimeout, "Timeout|connect_timeout")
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

    /// <summary>Read on first use, since a variable may yet supply the hosts that a list of ports belongs to.</summary>
    public (string Host, int Port)[] Hosts => field ??= this["Host"] is not null && this["hostaddr"] is not null
        ? throw NameErrors.BadValue("hostaddr", "left out when there is a host, since Npgsql takes only one of them")
        : HostList.Read(this["Host"] ?? this["hostaddr"] ?? "localhost", this["Port"] ?? "");

    /// <summary>It was written as for Npgsql, so libpq's variables and files must not lead it elsewhere or stop it.</summary>
    public bool IsNpgsqlString { get; }

    /// <summary>The environment variables that supplied some of the settings.</summary>
    public string[] Variables { get; }

    public override DriverKind Driver => DriverKind.Postgres;

    public override string? Database => this["Database"];

    /// <summary>A setting by the first of its names in <see cref="Keys"/>; null if it is not set.</summary>
    public string? this[string key] => _settings.GetValueOrDefault(key);

    public static PostgresTarget From(List<Setting> typed, bool isNpgsqlString = false)
    {
        var settings = new SortedDictionary<string, string>(StringComparer.Ordinal);
        typed.ForEach(setting => Apply(setting, settings));
        return new(settings, isNpgsqlString, []);
    }

    public static PostgresTarget FromWorkerString(string text) =>
        NameForms.TryStrip(text, DbiPrefix, out var rest) ? From(AdoSyntax.Read(rest)) : From(AdoSyntax.Read(text), isNpgsqlString: true);

    public override Target With(Setting setting) => With(setting, Variables);

    public PostgresTarget WithVariable(string variable, Setting setting)
    {
        try
        {
            return With(setting, [.. Variables, variable]);
        }
        catch (RequestException refusal)
        {
            throw NameErrors.WithVariables(refusal, [variable]);
        }
    }

    public override string ToAllSettings() => AdoSyntax.Write(Resolve());

    public override string ToConnectionString()
    {
        var settings = Resolve();
        if (settings.Remove("fallback_application_name", out var fallback))
        {
            settings.TryAdd("Application Name", fallback);
        }

        if (this[RootCertificate] == SystemRoots)
        {
            settings.Remove(RootCertificate);
        }

        if (this[SslMode] == LibpqVerifyCa)
        {
            settings[SslMode] = "VerifyCA";
        }

        return AdoSyntax.Write(settings);
    }

    public override string Describe() =>
        $"postgres://{(_settings.TryGetValue("Username", out var user) ? user + "@" : "")}{HostList.Write(Hosts)}/{Database}";

    private static void Apply(Setting setting, SortedDictionary<string, string> settings)
    {
        Keys.Apply(setting, settings);
        if (setting.FoldedKey == "sslmode" && setting.Value.Equals(LibpqVerifyCa, StringComparison.OrdinalIgnoreCase))
        {
            settings[SslMode] = LibpqVerifyCa;
        }
    }

    private PostgresTarget With(Setting setting, string[] variables)
    {
        var settings = new SortedDictionary<string, string>(_settings, StringComparer.Ordinal);
        Apply(setting, settings);
        return new(settings, IsNpgsqlString, variables);
    }

    private SortedDictionary<string, string> Resolve()
    {
        var settings = new SortedDictionary<string, string>(_settings, StringComparer.Ordinal);
        try
        {
            WriteHosts(settings);
            if (this["Require Auth"] is { } methods)
            {
                settings["Require Auth"] = string.Join(',', LoginMethods.Allowed(methods));
            }

            if (this[RootCertificate] == SystemRoots && !settings.TryAdd(SslMode, "VerifyFull") && this[SslMode] != "VerifyFull")
            {
                throw NameErrors.BadValue("sslmode", "verify-full when sslrootcert is system");
            }
        }
        catch (RequestException refusal) when (Variables.Length > 0)
        {
            throw NameErrors.WithVariables(refusal, Variables);
        }

        return this["Multiplexing"] == "True"
            ? throw NameErrors.BadValue("Multiplexing", "false, since a worker has one connection of its own")
            : settings;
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
