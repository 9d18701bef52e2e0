using AsyncDb.Worker.Drivers;

namespace AsyncDb.Worker.Sessions;

/// <summary>Answers attr.</summary>
internal sealed class SessionAttributes
{
    private const string PrivatePrefix = "private_";

    private readonly Dictionary<string, object?> _private = new(StringComparer.Ordinal);
    private readonly SessionAttribute[] _known;

    public SessionAttributes(Driver driver, TransactionRules rules) => _known =
    [
        SessionAttribute.Flag("AutoCommit", () => rules.AutoCommit, rules.SetAutoCommit),
        SessionAttribute.Flag("ReadOnly", () => driver.ReadOnly, value => driver.ReadOnly = value),
        SessionAttribute.Flag("ChopBlanks", () => driver.ChopBlanks, value => driver.ChopBlanks = value),
        SessionAttribute.Flag("PrintError", () => PrintError, value => PrintError = value),
        new("Driver", () => driver.Name),
        new("Name", () => driver.DatabaseName),
        new("ServerVersion", () => driver.Connection.ServerVersion),
        new("InTransaction", () => rules.InTransaction),
        .. driver.Attributes,
    ];

    public bool PrintError { get; private set; }

    public object? Get(string name) => IsPrivate(name) ? _private.GetValueOrDefault(name) : Find(name).Get();

    /// <summary>Returns the new value.</summary>
    public object? Set(string name, object? value)
    {
        if (IsPrivate(name))
        {
            return _private[name] = value;
        }

        var attribute = Find(name);
        (attribute.Set ?? throw RequestException.Usage($"The attribute {attribute.Name} is read-only."))(value);
        return attribute.Get();
    }

    private static bool IsPrivate(string name) => name.StartsWith(PrivatePrefix, StringComparison.Ordinal);

    private SessionAttribute Find(string name) =>
        Array.Find(_known, attribute => attribute.Name.Equals(name, StringComparison.OrdinalIgnoreCase))
        ?? throw RequestException.Usage(
            $"There is no attribute '{name}'. The known ones are {string.Join(", ", _known.Select(attribute => attribute.Name))}, and any that starts with {PrivatePrefix}.");
}
