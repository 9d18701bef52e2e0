using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Names;

/// <summary>A server that offers TLS with a certificate for <c>localhost</c>, and has a user named after each way to log in.</summary>
internal sealed class TlsServer : IDisposable
{
    private readonly PostgresServer _server = PostgresServer.Start(settings: "listen_addresses = '127.0.0.1,::1'");

    public TlsServer()
    {
        using var authority = NewAuthority();
        using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        var request = new CertificateRequest("CN=localhost", key, HashAlgorithmName.SHA256);
        using var certificate = request.Create(authority, authority.NotBefore, authority.NotAfter, [1]);
        Authority = authority.ExportCertificatePem();

        var folder = (string)_server.Execute("show data_directory");
        Write(folder, "server.crt", certificate.ExportCertificatePem());
        Write(folder, "server.key", key.ExportPkcs8PrivateKeyPem());
        Write(folder, "pg_hba.conf", "host all trust all trust\nhost all md5 all md5\nhost all all all scram-sha-256\n");
        _server.Execute($"create user trust; set password_encryption = md5; create user md5 password '{Password}'");
        _server.Execute($"create database {PostgresServer.User}");
        _server.Execute("alter system set ssl = on");
        _server.Restart();
    }

    /// <summary>The certificate of the server's issuer, as PEM.</summary>
    public string Authority { get; }

    public int Port => _server.Port;

    public string Password => _server.Password;

    public static X509Certificate2 NewAuthority()
    {
        using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        var request = new CertificateRequest($"CN={Guid.NewGuid():N}", key, HashAlgorithmName.SHA256);
        request.CertificateExtensions.Add(X509BasicConstraintsExtension.CreateForCertificateAuthority());
        return request.CreateSelfSigned(DateTimeOffset.UtcNow.AddDays(-1), DateTimeOffset.UtcNow.AddDays(1));
    }

    public void Dispose() => _server.Dispose();

    // The server takes only a key that is its account's alone.
    private static void Write(string folder, string name, string text) =>
        ServerFolder.Run("sh", "-c", "umask 077; printf %s \"$1\" > \"$2\"", "write", text, Path.Combine(folder, name));
}
