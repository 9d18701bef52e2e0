using System.Linq.Expressions;
using Microsoft.EntityFrameworkCore;

namespace AsyncDb.EntityFrameworkCore.Services;

/// <summary>Looks for <c>AsSplitQuery</c> anywhere in a query.</summary>
internal sealed class SplitQuerySearch : ExpressionVisitor
{
    private bool _isFound;

    public static bool Finds(Expression query)
    {
        var search = new SplitQuerySearch();
        search.Visit(query);
        return search._isFound;
    }

    protected override Expression VisitMethodCall(MethodCallExpression node)
    {
        _isFound |= node.Method.Name == nameof(RelationalQueryableExtensions.AsSplitQuery);
        return base.VisitMethodCall(node);
    }
}
