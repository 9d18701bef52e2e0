using System.Globalization;

namespace AsyncDb.Names;

/// <summary>PostgreSQL's hosts: names, addresses or socket folders, with ports beside them or in a list of their own.</summary>
internal static class HostList
{
    public const int DefaultPort = 5432;

    public static (string Host, int Port)[] Read(string hostList, string portList)
    {
        var hosts = hostList.Split(',', StringSplitOptions.TrimEntries);
        var ports = portList.Split(',', StringSplitOptions.TrimEntries);
        if (hosts.Any(IsSqlServerAddress))
        {
            throw NameErrors.Malformed($"has a host that {NameErrors.OtherDatabase}", "A PostgreSQL port is written host:5432 or Port=5432.");
        }

        if (ports.Length != 1 && ports.Length != hosts.Length)
        {
            throw NameErrors.BadValue("Port", "one port, or one for each host");
        }

        return [.. hosts.Select((entry, i) =>
        {
            var (host, ownPort) = SplitPort(entry);
            var listed = ReadPort(ports[ports.Length == 1 ? 0 : i]);
            return (ReadHost(host), ownPort.Length > 0 ? ReadPort(ownPort) : listed);
        })];
    }

    public static (string Host, string Port) SplitPort(string entry)
    {
        var colon = entry.LastIndexOf(':');
        var hasPort = colon >= 0 && (IsSocketFolder(entry)
            ? !entry.AsSpan(colon + 1).ContainsAnyExceptInRange('0', '9')
            : colon == entry.IndexOf(':') || entry[colon - 1] == ']');
        return hasPort ? (entry[..colon], entry[(colon + 1)..]) : (entry, "");
    }

    public static string Write(IEnumerable<(string Host, int Port)> hosts) => string.Join(',', hosts.Select(entry =>
        entry.Host.Contains(':') && !IsSocketFolder(entry.Host) ? $"[{entry.Host}]:{entry.Port}" : $"{entry.Host}:{entry.Port}"));

    public static bool IsSocketFolder(string host) => host is ['/' or '@', ..] or [_, ':', '/' or '\\', ..];

    // The number is the second half of "server,1433".
    private static bool IsSqlServerAddress(string host) =>
        !IsSocketFolder(host)
        && (host is "." or ['(', ..]
            || host.Contains('\\')
            || (host.Length > 0 && host.All(char.IsAsciiDigit))
            || (NameForms.TryStrip(host, "tcp:", out var rest) && !rest.All(char.IsAsciiDigit)));

    private static string ReadHost(string host)
    {
        if (IsSocketFolder(host) && host == host.TrimEnd() && SplitPort(host).Host == host)
        {
            return host;
        }

        var address = host is ['[', .. var inner, ']'] ? inner : host;
        if (address.Count(c => c == ':') > 1 && address.Split('%', 2) is var parts
            && parts[0].All(c => char.IsAsciiHexDigit(c) || c is ':' or '.') && parts.Skip(1).All(IsHostName))
        {
            return parts[0].ToLowerInvariant() + address[parts[0].Length..];
        }

        return IsHostName(host) && !IsSqlServerAddress(host)
            ? host.ToLowerInvariant()
            : throw NameErrors.BadValue("Host", "a host name, an IP address or the folder of a socket, or several of these with commas between");
    }

    private static bool IsHostName(string text) => text.Length > 0 && text.All(c => char.IsLetterOrDigit(c) || c is '.' or '-' or '_');

    private static int ReadPort(string text) =>
        text.Length == 0 ? DefaultPort
        : ushort.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out var port) && port > 0 ? port
        : throw NameErrors.BadValue("Port", "a number from 1 to 65535");
}
