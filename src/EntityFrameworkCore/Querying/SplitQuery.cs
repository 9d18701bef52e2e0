using System.Data.Common;
using Microsoft.EntityFrameworkCore.Diagnostics;
using Microsoft.EntityFrameworkCore.Storage;

namespace AsyncDb.EntityFrameworkCore.Querying;

/// <summary>A later command of a split query, with those that EF Core runs only if this one has rows.</summary>
internal sealed record QueryPart(Func<IRelationalCommandTemplate> Resolve, QueryPart[] Parts);

/// <summary>The first command of a split query, which knows the others.</summary>
internal sealed class SplitQuery(IRelationalCommandTemplate first, QueryPart[] parts) : IRelationalCommandTemplate
{
    public IRelationalCommandTemplate First => first;

    public QueryPart[] Parts => parts;

    public string CommandText => first.CommandText;

    public string LogCommandText => first.LogCommandText;

    public IReadOnlyList<IRelationalParameter> Parameters => first.Parameters;

    public DbCommand CreateDbCommand(RelationalCommandParameterObject parameterObject, Guid commandId, DbCommandMethod commandMethod) =>
        first.CreateDbCommand(parameterObject, commandId, commandMethod);
}
