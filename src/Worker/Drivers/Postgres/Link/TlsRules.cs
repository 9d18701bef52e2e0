using System.Net.Security;
using System.Security.Authentication;
using System.Security.Cryptography.X509Certificates;
using AsyncDb.Names;
using Npgsql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>The part of a <see cref="ConnectPlan"/> that is about TLS: where libpq checks more than Npgsql does by itself.</summary>
internal sealed class TlsRules
{
    private static readonly string[] Versions = ["TLSV1", "TLSV1.1", "TLSV1.2", "TLSV1.3"];

    private readonly NpgsqlConnectionStringBuilder _settings;
    private readonly PostgresTarget _target;
    private readonly PostgresVariables _variables;
    private readonly List<string> _notes = [];
    private Action<SslClientAuthenticationOptions>? _adjust;

    private TlsRules(NpgsqlConnectionStringBuilder settings, PostgresTarget target, PostgresVariables variables)
    {
        _settings = settings;
        _target = target;
        _variables = variables;
    }

    private bool ChecksCertificate => _settings.SslMode is SslMode.VerifyCA or SslMode.VerifyFull;

    /// <summary>Gives sentences for <see cref="ConnectPlan.Notes"/>.</summary>
    public static List<string> Apply(NpgsqlDataSourceBuilder builder, PostgresTarget target, PostgresVariables variables)
    {
        var rules = new TlsRules(builder.ConnectionStringBuilder, target, variables);
        rules.ChooseAuthorities();
        rules.RefuseRevocationLists();
        rules.LimitVersions();
        rules.LimitWhatIsSent();
        rules.KeepToSystemRoots();
        builder.UseSslClientAuthenticationOptionsCallback(rules._adjust);
        return rules._notes;
    }

    private void ChooseAuthorities()
    {
        var named = _target[PostgresTarget.RootCertificate];
        if (named == PostgresTarget.SystemRoots)
        {
            return;
        }

        var root = named ?? FileInHome("root.crt");
        var trustsAnyServer = (_target.IsNpgsqlString || _target["Trust Server Certificate"] == bool.TrueString)
            && (named is null || _target.Variables.Contains("PGSSLROOTCERT"));
        if (_settings.SslMode == SslMode.Require && root is not null && !trustsAnyServer)
        {
            _settings.SslMode = SslMode.VerifyCA;
        }

        if (ChecksCertificate && root is not null)
        {
            // With sslmode=require libpq would go on unchecked, so that a slip in the path would turn the check off.
            _settings.RootCertificate = File.Exists(root) ? root : throw RequestException.Usage(
                $"The file '{root}', which sslrootcert or PGSSLROOTCERT names, does not exist.");
            _notes.Add($"With this sslmode, the server's certificate is checked against '{root}' (sslrootcert).");
        }
        else if (_target[PostgresTarget.SslMode] == PostgresTarget.LibpqVerifyCa)
        {
            // Anyone can get a certificate for some name from a public authority.
            _settings.SslMode = SslMode.VerifyFull;
            _notes.Add("Without sslrootcert, sslmode=verify-ca checks the host's name too, against the system's authorities.");
        }
        else if (_settings.SslMode is not (SslMode.Prefer or SslMode.Allow))
        {
            _notes.Add("The sslmode demands TLS.");
        }
    }

    private void RefuseRevocationLists()
    {
        const string Reason = "a list of revoked certificates cannot be read from a file";
        if (ChecksCertificate && Array.Find(["PGSSLCRL", "PGSSLCRLDIR"], name => _variables[name] is not null) is { } variable)
        {
            throw NameErrors.UnsupportedVariable(variable, Reason);
        }

        if (ChecksCertificate && !_target.IsNpgsqlString && FileInHome("root.crl") is { } file)
        {
            throw RequestException.Usage($"The file '{file}', the default of sslcrl, exists, but {Reason}.");
        }
    }

    private void LimitVersions()
    {
        var least = VersionIn("PGSSLMINPROTOCOLVERSION");
        var most = VersionIn("PGSSLMAXPROTOCOLVERSION");
        if (least is null && most is null)
        {
            return;
        }

        var allowed = IfWithin("TLSV1.2", SslProtocols.Tls12) | IfWithin("TLSV1.3", SslProtocols.Tls13);
        if (allowed == SslProtocols.None)
        {
            throw NameErrors.UnsupportedVariable("PGSSLMAXPROTOCOLVERSION", "it is below TLSv1.2 or PGSSLMINPROTOCOLVERSION");
        }

        _adjust += options => options.EnabledSslProtocols = allowed;

        SslProtocols IfWithin(string version, SslProtocols protocol) =>
            Array.IndexOf(Versions, version) is var rank && !(rank < least || rank > most) ? protocol : SslProtocols.None;
    }

    private int? VersionIn(string variable)
    {
        if (_variables[variable] is not { } version)
        {
            return null;
        }

        _notes.Add($"{variable} limits the versions of TLS.");
        return Array.IndexOf(Versions, version.ToUpperInvariant()) is >= 0 and var rank
            ? rank
            : throw NameErrors.UnsupportedVariable(variable, "it is none of TLSv1, TLSv1.1, TLSv1.2 and TLSv1.3");
    }

    private void LimitWhatIsSent()
    {
        if (_variables["PGSSLCERTMODE"] == "disable")
        {
            _adjust += static options => options.ClientCertificateContext = null;
        }
        else if (_variables["PGSSLCERTMODE"] is not (null or "allow"))
        {
            throw NameErrors.UnsupportedVariable("PGSSLCERTMODE", "only 'allow' and 'disable' can be carried out");
        }

        if (_variables["PGSSLSNI"] is null or ['1', ..])
        {
            return;
        }

        // An address is never sent as a name.
        if (_settings.SslMode != SslMode.VerifyFull)
        {
            _adjust += static options => options.TargetHost = "";
        }
        else if (!_target.Hosts.All(entry => System.Net.IPAddress.TryParse(entry.Host, out _)))
        {
            throw NameErrors.UnsupportedVariable("PGSSLSNI", "a host's name cannot be checked without sending it");
        }
    }

    /// <summary>Npgsql would prefer a file that it finds by itself. It lets its check be replaced only in the mode that has none.</summary>
    private void KeepToSystemRoots()
    {
        var npgsqlFindsFile = (_variables["PGSSLROOTCERT"] ?? FileInHome("root.crt")) is not null;
        if (_target[PostgresTarget.RootCertificate] != PostgresTarget.SystemRoots || !npgsqlFindsFile)
        {
            return;
        }

        var revocation = _settings.CheckCertificateRevocation ? X509RevocationMode.Online : X509RevocationMode.NoCheck;
        _settings.SslMode = SslMode.Require;
        _adjust += options =>
        {
            options.RemoteCertificateValidationCallback = static (_, _, _, errors) => errors == SslPolicyErrors.None;
            options.CertificateRevocationCheckMode = revocation;
        };
    }

    private string? FileInHome(string name)
    {
        var (variable, folder) = OperatingSystem.IsWindows() ? ("APPDATA", "postgresql") : ("HOME", ".postgresql");
        var home = _variables[variable] ?? Environment.GetFolderPath(Environment.SpecialFolder.UserProfile);
        var path = Path.Combine(home, folder, name);
        return home.Length > 0 && File.Exists(path) ? path : null;
    }
}
