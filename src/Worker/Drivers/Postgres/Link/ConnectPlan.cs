using System.Net;
using System.Text.RegularExpressions;
using AsyncDb.Names;
using Npgsql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>
/// Sets Npgsql up to do what libpq would with a name and the variables that apply to it. What Npgsql would ignore is carried out
/// here, or refused by name where it would make a difference.
/// </summary>
internal sealed partial class ConnectPlan
{
    private readonly PostgresVariables _variables;
    private readonly PostgresTarget _target;
    private readonly List<string> _notes = [];

    /// <exception cref="RequestException">Something is asked for that cannot be done.</exception>
    public ConnectPlan(string workerString, PostgresVariables variables)
    {
        var named = PostgresTarget.FromWorkerString(workerString);
        _variables = variables.For(named);
        _target = _variables.FillSession(named);
        Builder = new NpgsqlDataSourceBuilder(_target.ToConnectionString());
        RefuseWhatNpgsqlLacks();
        CheckEncoding();
        LimitLogins();
        AddServerOptions();
        SetKeepAlives();

        var isOnSocketFiles = _target.Hosts.All(entry => HostList.IsSocketFolder(entry.Host));
        var mayUseTls = Settings.SslMode != SslMode.Disable && !(isOnSocketFiles && _target[PostgresTarget.SslMode] is null);
        if (mayUseTls)
        {
            _notes.AddRange(TlsRules.Apply(Builder, _target, _variables));
        }

        if (!_target.IsNpgsqlString)
        {
            // Without a database, Npgsql would take the password of any database from the password file.
            Settings.Database ??= Settings.Username;
        }

        _notes.AddRange(_target.Variables.Length > 0 ? [NameErrors.FromEnvironment(_target.Variables)] : []);
    }

    public NpgsqlDataSourceBuilder Builder { get; }

    /// <summary>Sentences for the error of a failed connect, about what was in force and is not plain from the name.</summary>
    public IReadOnlyList<string> Notes => _notes;

    private NpgsqlConnectionStringBuilder Settings => Builder.ConnectionStringBuilder;

    private static bool IsUtf8(string encoding) => Setting.Fold(encoding) is "utf8" or "unicode" or "auto";

    [GeneratedRegex(@"client[_-]encoding=(\S+)", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex EncodingOption();

    private void RefuseWhatNpgsqlLacks()
    {
        if (_variables["PGSERVICE"] is not null)
        {
            throw NameErrors.UnsupportedVariable("PGSERVICE", "service files are not read");
        }

        if (_variables["PGMINPROTOCOLVERSION"] is not (null or "3.0"))
        {
            throw NameErrors.UnsupportedVariable("PGMINPROTOCOLVERSION", "only version 3.0 of the protocol is spoken");
        }

        if (_variables["PGREQUIREPEER"] is not null && _target.Hosts.Any(entry => HostList.IsSocketFolder(entry.Host)))
        {
            throw NameErrors.UnsupportedVariable("PGREQUIREPEER", "the account behind a socket is not checked");
        }

        if (_variables["PGHOSTADDR"] is { } addresses && !AreAddressesOfHosts(addresses.Split(',', StringSplitOptions.TrimEntries)))
        {
            throw NameErrors.UnsupportedVariable("PGHOSTADDR", "a host is reached by its name, and this is not one of its addresses");
        }
    }

    private bool AreAddressesOfHosts(string[] addresses) => _target.Hosts.All(entry =>
        !HostList.IsSocketFolder(entry.Host)
        && Dns.GetHostAddresses(entry.Host).Intersect(addresses.Select(text => IPAddress.TryParse(text, out var one) ? one : null)).Any());

    // Strings would be right in any encoding, but the bytes of a COPY would not be in the one that was asked for.
    private void CheckEncoding()
    {
        var (key, encoding) = _target["Client Encoding"] is { } named
            ? ("client_encoding", named)
            : ("client_encoding in options", EncodingOption().Matches(Settings.Options ?? "").LastOrDefault()?.Groups[1].Value);
        if (!IsUtf8(encoding ?? "UTF8"))
        {
            throw Refusal(key, "UTF8, the only encoding that a worker speaks; the server converts to it");
        }

        if (!IsUtf8(Settings.Encoding))
        {
            throw Refusal("Encoding", "UTF8, the only encoding that a worker speaks");
        }

        Settings.ClientEncoding = "UTF8";
        Settings.Encoding = "UTF8";
    }

    private void LimitLogins()
    {
        var allowed = LoginMethods.Allowed(Settings.RequireAuth).AsEnumerable();
        _notes.AddRange(Settings.RequireAuth is null ? [] : ["require_auth limits the ways to log in."]);
        if (Settings.ChannelBinding == ChannelBinding.Require)
        {
            // Npgsql looks at this setting only once the server has chosen SCRAM.
            allowed = allowed.Intersect([LoginMethods.Scram]);
            _notes.Add("channel_binding=require allows only a SCRAM login over TLS.");
        }

        if (_variables["PGGSSDELEGATION"] is ['1', ..])
        {
            allowed = allowed.Except([LoginMethods.Gss, LoginMethods.Sspi]);
            _notes.Add("PGGSSDELEGATION rules out a Kerberos login, since credentials cannot be delegated.");
        }

        Settings.RequireAuth = allowed.Any()
            ? string.Join(',', allowed)
            : throw Refusal("require_auth", "a list with a way to log in that channel_binding and PGGSSDELEGATION allow too");
    }

    // As options of the start-up, they outlast a RESET.
    private void AddServerOptions()
    {
        foreach (var (variable, setting) in new[] { ("PGDATESTYLE", "datestyle"), ("PGGEQO", "geqo") })
        {
            if (_variables[variable] is { } value && !value.Equals("default", StringComparison.OrdinalIgnoreCase))
            {
                var escaped = string.Concat(value.Select(c => c == '\\' || char.IsWhiteSpace(c) ? $"\\{c}" : $"{c}"));
                Settings.Options = $"{Settings.Options} -c {setting}={escaped}".TrimStart();
                _notes.Add($"{variable} is sent in the start-up options.");
            }
        }
    }

    private void SetKeepAlives()
    {
        if (_target["TCP Keepalive"] == bool.FalseString)
        {
            Settings.TcpKeepAliveTime = 0;
            Settings.TcpKeepAliveInterval = 0;
        }

        // Npgsql's keep-alive is a query from a timer, which would cut into a statement of ours.
        if (Settings.KeepAlive > 0 && Settings.TcpKeepAliveTime == 0)
        {
            Settings.TcpKeepAliveTime = Settings.KeepAlive;
        }

        Settings.KeepAlive = 0;
        if (Settings is { TcpKeepAliveInterval: > 0, TcpKeepAliveTime: 0 })
        {
            throw Refusal("keepalives_interval", "given together with keepalives_idle");
        }
    }

    private RequestException Refusal(string key, string expected) => _target.Variables.Length > 0
        ? NameErrors.WithVariables(NameErrors.BadValue(key, expected), _target.Variables)
        : NameErrors.BadValue(key, expected);
}
